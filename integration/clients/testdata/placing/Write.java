import java.util.concurrent.TimeUnit;
import net.spy.memcached.AddrUtil;
import net.spy.memcached.DefaultConnectionFactory;
import net.spy.memcached.KetamaConnectionFactory;
import net.spy.memcached.MemcachedClient;

// Stores each key of MC_KEYS unless MC_ONLY_READ is set, and reads it, with the default locator or with ketama.
public class Write {
    public static void main(String[] args) throws Exception {
        // The library drops an operation that it could not send within this timeout.
        DefaultConnectionFactory factory = args[0].equals("ketama")
            ? new KetamaConnectionFactory() { @Override public long getOperationTimeout() { return 60_000; } }
            : new DefaultConnectionFactory() { @Override public long getOperationTimeout() { return 60_000; } };
        var client = new MemcachedClient(factory, AddrUtil.getAddresses(System.getenv("MC_SERVERS")));
        // Until it is connected, the library sends a server's keys to the others.
        while (!client.getUnavailableServers().isEmpty()) {
            Thread.sleep(10);
        }
        for (String key : System.getenv("MC_KEYS").split(" ")) {
            if (System.getenv("MC_ONLY_READ") == null) {
                client.set(key, 0, "placed").get(60, TimeUnit.SECONDS);
            }
            if (!"placed".equals(client.asyncGet(key).get(60, TimeUnit.SECONDS))) {
                throw new AssertionError(key);
            }
        }
        client.shutdown();
        System.out.println("ok");
    }
}
