// Stores each key of MC_KEYS unless MC_ONLY_READ is set, and reads it.
const client = require('memjs').Client.create(process.env.MC_SERVERS, { timeout: 60, conntimeout: 60 });

(async () => {
  for (const key of process.env.MC_KEYS.split(' ')) {
    if (!process.env.MC_ONLY_READ) await client.set(key, 'placed', {});
    if (String((await client.get(key)).value) !== 'placed') throw new Error(key);
  }
  client.close();
  console.log('ok');
})();
