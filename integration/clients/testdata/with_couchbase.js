const { deepStrictEqual: check, ok, rejects } = require('node:assert');
const couchbase = require('couchbase');

async function main() {
  const { MC_SERVERS: servers, MC_USER: username, MC_PASSWORD: password } = process.env;
  const patience = 60000;
  // It is given one gateway, and must find the others.
  const cluster = await couchbase.connect(`couchbase://${servers.split(',')[0]}`, {
    username,
    password,
    timeouts: { kvTimeout: patience, connectTimeout: patience, bootstrapTimeout: patience, resolveTimeout: patience },
  });
  const bucket = cluster.bucket('default');
  const items = bucket.defaultCollection();
  const get = async (key) => (await items.get(key)).content;
  const secondsLeft = async (key) => (await items.get(key, { withExpiry: true })).expiryTime - Date.now() / 1000;

  for (const value of [{ list: [1, null], text: 'grüße' }, 'text', 42, Buffer.from([0, 255]), Buffer.alloc(400000, 'large')]) {
    await items.upsert('value', value);
    check(await get('value'), value);
  }
  await rejects(items.get('absent'), couchbase.DocumentNotFoundError);
  check([(await items.exists('value')).exists, (await items.exists('absent')).exists], [true, false]);

  await rejects(items.replace('once', 'a'), couchbase.DocumentNotFoundError);
  const { cas } = await items.insert('once', 'b', { expiry: 5000 });
  await rejects(items.insert('once', 'c'), couchbase.DocumentExistsError);
  await items.replace('once', 'd', { cas, preserveExpiry: true });
  await rejects(items.replace('once', 'e', { cas }), couchbase.CasMismatchError);
  ok(Math.abs((await secondsLeft('once')) - 5000) < 500);
  check((await items.getAndTouch('once', 9000)).content, 'd');
  ok(Math.abs((await secondsLeft('once')) - 9000) < 500);

  const lock = await items.getAndLock('once', 30);
  await items.unlock('once', lock.cas);
  await rejects(items.unlock('once', lock.cas), couchbase.DocumentNotLockedError);
  await items.remove('once');
  await rejects(items.touch('once', 500), couchbase.DocumentNotFoundError);

  const bytes = items.binary();
  check((await bytes.increment('count', 1, { initial: 100 })).value, 100);
  check((await bytes.decrement('count', 95)).value, 5);
  await bytes.append('count', '0');
  await bytes.prepend('count', '1');
  check(await get('count'), 150); // padding after the 5 would have spoiled the number

  await rejects(items.mutateIn('value', [couchbase.MutateInSpec.upsert('a', 1)]), couchbase.DocumentNotJsonError);
  await rejects(items.upsert('durable', 1, { durabilityLevel: couchbase.DurabilityLevel.Majority }), couchbase.CouchbaseError);
  await rejects(items.get('durable'), couchbase.DocumentNotFoundError);

  const keys = Array.from({ length: 200 }, (_, i) => `many:${i}`);
  await Promise.all(keys.map((key) => items.upsert(key, key)));
  check(await Promise.all(keys.map(get)), keys);
  const { services } = await bucket.ping({ serviceTypes: [couchbase.ServiceType.KeyValue] });
  check(services.kv.map(({ state }) => state), servers.split(',').map(() => couchbase.PingState.Ok));
  await cluster.close();
  console.log(require('couchbase/package.json').version, 'ok');
}

main().catch((err) => {
  console.error(err);
  process.exit(1);
});
