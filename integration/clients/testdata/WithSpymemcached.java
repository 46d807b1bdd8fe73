import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import net.spy.memcached.AddrUtil;
import net.spy.memcached.CASResponse;
import net.spy.memcached.CASValue;
import net.spy.memcached.ConnectionFactoryBuilder;
import net.spy.memcached.ConnectionFactoryBuilder.Protocol;
import net.spy.memcached.FailureMode;
import net.spy.memcached.MemcachedClient;
import net.spy.memcached.auth.AuthDescriptor;
import net.spy.memcached.auth.PlainCallbackHandler;

public class WithSpymemcached {
    static void check(Object got, Object want) {
        if (!Objects.deepEquals(got, want)) {
            throw new AssertionError(String.format("got %.200s, want %.200s", got, want));
        }
    }

    public static void main(String[] args) throws Exception {
        var protocol = Protocol.valueOf(args[0]);
        var factory = new ConnectionFactoryBuilder().setProtocol(protocol).setDaemon(true)
            .setOpTimeout(60_000).setAuthWaitTime(60_000).setFailureMode(FailureMode.Retry);
        String user = System.getenv("MC_USER");
        if (!user.isEmpty()) {
            // With no mechanism named, the library asks the server for its list.
            factory.setAuthDescriptor(new AuthDescriptor(new String[0], new PlainCallbackHandler(user, System.getenv("MC_PASSWORD"))));
        }
        var servers = AddrUtil.getAddresses(System.getenv("MC_SERVERS"));
        var client = new MemcachedClient(factory.build(), servers);
        client.getVersions(); // waits for the login on every server

        // The default transcoder serializes objects, and compresses past 16 KiB.
        for (Object value : List.of("gr\u00fc\u00dfe", new byte[] {0, -1, 13, 10}, 42L, 2.5, Map.of("a", List.of(1)), "compress me ".repeat(40_000))) {
            check(client.set("value", 500, value).get(), true);
            check(client.get("value"), value);
        }
        check(client.get("absent"), null);

        check(client.replace("once", 0, "a").get(), false);
        check(client.add("once", 0, "d").get(), true);
        check(client.add("once", 0, "x").get(), false);
        check(client.append("once", "e").get(), true);
        check(client.prepend("once", "c").get(), true);
        CASValue<Object> item = client.gets("once");
        check(item.getValue(), "cde");
        check(client.cas("once", item.getCas(), "f"), CASResponse.OK);
        check(client.cas("once", item.getCas(), "g"), CASResponse.EXISTS);
        check(client.cas("absent", item.getCas(), "g"), CASResponse.NOT_FOUND);
        check(client.touch("once", 500).get(), true);
        if (protocol == Protocol.BINARY) {
            check(client.getAndTouch("once", 500).getValue(), "f");
        }
        check(client.delete("once").get(), true);
        check(client.delete("once").get(), false);

        check(client.incr("count", 1), -1L);
        check(client.incr("count", 1, 10), 10L);
        check(client.incr("count", 5), 15L);
        check(client.decr("count", 20), 0L);

        // The library merges writes that are waiting into quiet ones.
        var many = new HashMap<String, Object>();
        for (int i = 0; i < 200; i++) {
            many.put("many:" + i, "value " + i);
            client.set("many:" + i, 500, "value " + i);
        }
        check(client.getBulk(many.keySet()), many);

        check(client.getVersions().values().stream().filter(v -> v.startsWith("1.6.")).count(), (long) servers.size());
        check(client.getStats().values().stream().filter(s -> s.containsKey("pid")).count(), (long) servers.size());
        check(client.flush().get(), true);
        check(client.get("many:1"), null);
        client.shutdown();
        System.out.println("ok");
    }
}
