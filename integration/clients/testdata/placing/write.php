<?php
// Stores each key of MC_KEYS unless MC_ONLY_READ is set, and reads it, in the way that the argument names.
require __DIR__ . '/../checks.php';

$keys = explode(' ', getenv('MC_KEYS'));
if ($argv[1] === 'sessions') {
    ini_set('session.save_handler', 'memcached');
    ini_set('session.save_path', getenv('MC_SERVERS'));
    ini_set('session.use_cookies', '0');
    ini_set('session.cache_limiter', '');
    ini_set('memcached.sess_connect_timeout', '60000');
    ini_set('memcached.sess_number_of_replicas', $argv[2] ?? '0');
    foreach ($keys as $id) {
        session_id($id);
        check(session_start(), true);
        if (!getenv('MC_ONLY_READ')) {
            $_SESSION['placed'] = true;
        }
        check($_SESSION, ['placed' => true]);
        check(session_write_close(), true);
    }
    exit("ok\n");
}

if ($argv[1] === 'memcache') {
    ini_set('memcache.hash_strategy', $argv[2]);
    ini_set('memcache.hash_function', $argv[3]);
    $client = new #[AllowDynamicProperties] class extends Memcache {}; // or PHP 8.2 objects to what it adds
} else {
    $client = new Memcached();
    check($client->setOptions([
        Memcached::OPT_BINARY_PROTOCOL => true,
        Memcached::OPT_TCP_NODELAY => true,
        Memcached::OPT_POLL_TIMEOUT => 60000,
        Memcached::OPT_PREFIX_KEY => getenv('MC_PREFIX'),
    ] + match ($argv[1]) {
        'default' => [],
        'consistent' => [Memcached::OPT_DISTRIBUTION => Memcached::DISTRIBUTION_CONSISTENT],
        'ketama' => [Memcached::OPT_LIBKETAMA_COMPATIBLE => true],
    } + (isset($argv[2]) ? [Memcached::OPT_HASH => (int) $argv[2]] : [])), true);
}
$weights = explode(',', getenv('MC_WEIGHTS'));
foreach (explode(',', getenv('MC_SERVERS')) as $i => $server) {
    [$host, $port] = explode(':', $server);
    if ($client instanceof Memcache) {
        $client->addServer($host, (int) $port, false, (int) $weights[$i], 60);
    } else {
        $client->addServer($host, (int) $port, (int) $weights[$i]);
    }
}
foreach ($keys as $key) {
    if (!getenv('MC_ONLY_READ')) {
        check($client->set($key, ['placed']), true);
    }
    check($client->get($key), ['placed']);
}
echo "ok\n";
