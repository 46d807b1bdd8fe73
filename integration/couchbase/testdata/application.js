// An application on the Node SDK. It prints "counting", counts until its standard input
// ends, and then prints "ok".
const { deepStrictEqual: check, ok, rejects } = require('node:assert');
const couchbase = require('couchbase');

const { LookupInSpec: look, MutateInSpec: change } = couchbase;

async function main([address, username, password]) {
  const patience = 60000;
  const cluster = await couchbase.connect(`couchbase://${address}`, {
    username,
    password,
    timeouts: { kvTimeout: patience, connectTimeout: patience, bootstrapTimeout: patience },
  });
  const settings = await cluster.buckets().getBucket('node');
  check([settings.name, settings.flushEnabled], ['node', true]);
  await rejects(cluster.buckets().getBucket('shop'), couchbase.BucketNotFoundError);

  const bucket = cluster.bucket('node');
  const manager = bucket.collections();
  await manager.createScope('app');
  await rejects(manager.createScope('app'), couchbase.ScopeExistsError);
  await manager.createCollection('users', 'app');
  await rejects(manager.createCollection('users', 'app'), couchbase.CollectionExistsError);
  await rejects(manager.createCollection('users', 'none'), couchbase.ScopeNotFoundError);
  await rejects(manager.dropCollection('none', 'app'), couchbase.CollectionNotFoundError);
  check((await manager.getAllScopes()).map((s) => [s.name, s.collections.map((c) => c.name)]), [['_default', ['_default']], ['app', ['users']]]);

  const users = bucket.scope('app').collection('users');
  ok((await users.upsert('ann', { name: 'Ann', tags: [] })).token);
  await rejects(bucket.defaultCollection().get('ann'), couchbase.DocumentNotFoundError);
  await users.mutateIn('ann', [change.arrayAppend('tags', 'new'), change.upsert('seen.by', 'node', { xattr: true, createPath: true })]);
  const { content } = await users.lookupIn('ann', [look.get('tags[0]'), look.get('seen.by', { xattr: true }), look.exists('age')]);
  check(content.map(({ value }) => value), ['new', 'node', false]);
  check((await users.get('ann', { project: ['name'] })).content, { name: 'Ann' });
  await rejects(users.mutateIn('ann', [change.insert('name', 'Bo')]), couchbase.PathExistsError);
  const queue = users.queue('jobs');
  await queue.push('first');
  await queue.push('second');
  check(await queue.pop(), 'first');

  for (const wish of [{ durabilityPersistTo: 1 }, { durabilityPersistTo: 2 }, { durabilityReplicateTo: 1 }]) {
    await rejects(users.upsert('lost', 1, wish), couchbase.FeatureNotAvailableError);
  }
  await rejects(cluster.users().changePassword('another'), couchbase.FeatureNotAvailableError);
  await rejects(users.upsert('lost', 1, { durabilityLevel: couchbase.DurabilityLevel.Majority }), couchbase.CouchbaseError);
  await rejects(cluster.query('SELECT 1'), couchbase.ServiceNotAvailableError);
  await cluster.buckets().flushBucket('node');
  await rejects(users.get('ann'), couchbase.DocumentNotFoundError);

  let counting = true;
  process.stdin.on('end', () => (counting = false)).resume();
  console.log('counting');
  const keys = Array.from({ length: 16 }, (_, i) => `count-${i}`);
  for (let n = 1; counting; n++) {
    const counts = await Promise.all(keys.map((key) => users.mutateIn(key, [change.increment('n', 1)], { storeSemantics: couchbase.StoreSemantics.Upsert })));
    check(counts.map((result) => result.content[0].value), keys.map(() => n));
    await new Promise((resume) => setTimeout(resume, 1));
  }
  await cluster.close();
  console.log('ok');
}

main(process.argv.slice(2)).catch((err) => {
  console.error(err);
  process.exit(1);
});
