// Usage: counter.js memcached|redis TIMES
// Counts with rate-limiter-flexible, and prints the count.
const Memcached = require('memcached');
const Redis = require('ioredis');
const { RateLimiterMemcache, RateLimiterRedis } = require('rate-limiter-flexible');

const [backend, times] = process.argv.slice(2);
const options = { points: 1e6, duration: 3600 };
const limiter = backend === 'redis'
  ? new RateLimiterRedis({ ...options, storeClient: new Redis(process.env.REDIS) })
  : new RateLimiterMemcache({ ...options, storeClient: new Memcached(process.env.MC_SERVERS, { timeout: 60000, retries: 0 }) });

(async () => {
  for (let i = 0; i < Number(times); i++) {
    await limiter.consume('visitor');
  }
  console.log((await limiter.get('visitor')).consumedPoints);
  process.exit(0);
})();
