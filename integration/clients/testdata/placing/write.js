// Stores each key of MC_KEYS.
const client = require('memjs').Client.create(process.env.MC_SERVERS, { timeout: 60, conntimeout: 60 });

(async () => {
  for (const key of process.env.MC_KEYS.split(' ')) {
    await client.set(key, 'placed', {});
  }
  client.close();
  console.log('ok');
})();
