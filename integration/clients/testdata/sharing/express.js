// Usage: express.js memcached|redis write|read|delete NAME
const { promisify } = require('util');
const session = require('express-session');
const MemcachedStore = require('connect-memcached')(session);
const RedisStore = require('connect-redis').default;
const Redis = require('ioredis');

const [backend, action, name] = process.argv.slice(2);
const store = backend === 'redis'
  ? new RedisStore({ client: new Redis(process.env.REDIS) })
  : new MemcachedStore({ hosts: process.env.MC_SERVERS, prefix: 'sess:', timeout: 60000 });
const call = (method, ...args) => promisify(store[method]).call(store, name, ...args);

(async () => {
  if (action === 'write') {
    await call('set', { cookie: new session.Cookie({ maxAge: 3600000 }), user: name });
  } else if (action === 'delete') {
    await call('destroy');
  }
  console.log((await call('get'))?.user ?? '-');
  process.exit(0);
})();
