const { deepStrictEqual: check } = require('node:assert');
const memjs = require('memjs');

async function main() {
  const { MC_SERVERS: servers, MC_USER: username, MC_PASSWORD: password } = process.env;
  const options = { timeout: 60, conntimeout: 60, retries: 1, username, password };
  const client = memjs.Client.create(servers, { ...options });
  const get = async (key) => (await client.get(key)).value?.toString();

  for (const value of [Buffer.from('grüße'), Buffer.from([0, 255, 13, 10]), Buffer.alloc(400000, 'large')]) {
    check(await client.set('value', value, { expires: 500 }), true);
    check((await client.get('value')).value, value);
  }
  check(await get('absent'), undefined);

  check(await client.replace('once', 'a', {}), false);
  check(await client.add('once', 'b', {}), true);
  check(await client.add('once', 'x', {}), false);
  check(await client.replace('once', 'd', {}), true);
  check(await client.append('once', 'e'), true);
  check(await get('once'), 'de'); // This version's prepend sends an append, so it is left out.
  check(await client.touch('once', 500), true);
  check(await client.touch('absent', 500), false);
  check(await client.delete('once'), true);
  check(await client.delete('once'), false);

  check((await client.increment('count', 1, { initial: 10 })).value, 10);
  check((await client.increment('count', 5, {})).value, 15);
  check((await client.decrement('count', 20, {})).value, 0);

  const keys = Array.from({ length: 200 }, (_, i) => `many:${i}`);
  await Promise.all(keys.map((key) => client.set(key, key, {})));
  check(await Promise.all(keys.map(get)), keys);

  const serializer = {
    serialize: (opcode, value, extras) => ({ value: JSON.stringify(value), extras }),
    deserialize: (opcode, value, extras) => ({ value: JSON.parse(value), extras }),
  };
  const json = memjs.Client.create(servers, { ...options, serializer });
  await json.set('object', { list: [1, null] }, {});
  check((await json.get('object')).value, { list: [1, null] });

  const stats = await new Promise((resolve, reject) => client.stats((err, _, s) => (err ? reject(err) : resolve(s))));
  check(Number(stats.pid) > 0, true);
  check(Object.values(await client.flush()), servers.split(',').map(() => true));
  check(await get('many:1'), undefined);
  client.close();
  json.close();
  console.log(require('memjs/package.json').version, 'ok');
}

main().catch((err) => {
  console.error(err);
  process.exit(1);
});
