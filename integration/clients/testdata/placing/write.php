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

$client = new Memcached();
$client->setOptions([
    Memcached::OPT_BINARY_PROTOCOL => true,
    Memcached::OPT_TCP_NODELAY => true,
    Memcached::OPT_POLL_TIMEOUT => 60000,
    Memcached::OPT_PREFIX_KEY => getenv('MC_PREFIX'),
] + match ($argv[1]) {
    'default' => [],
    'consistent' => [Memcached::OPT_DISTRIBUTION => Memcached::DISTRIBUTION_CONSISTENT],
    'ketama' => [Memcached::OPT_LIBKETAMA_COMPATIBLE => true],
});
$weights = explode(',', getenv('MC_WEIGHTS'));
foreach (explode(',', getenv('MC_SERVERS')) as $i => $server) {
    [$host, $port] = explode(':', $server);
    $client->addServer($host, (int) $port, (int) $weights[$i]);
}
foreach ($keys as $key) {
    if (!getenv('MC_ONLY_READ')) {
        check($client->set($key, ['placed']), true);
    }
    check($client->get($key), ['placed']);
}
echo "ok\n";
