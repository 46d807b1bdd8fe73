<?php
// Several processes add to one session at once. Without the handler's lock they
// would overwrite each other's counts.
require __DIR__ . '/checks.php';

const WORKERS = 3;
const VISITS = 15;

foreach ([
    'session.save_handler' => 'memcached',
    'session.save_path' => getenv('MC_SERVERS'),
    'session.use_cookies' => '0',
    'session.cache_limiter' => '',
    'memcached.sess_locking' => '1',
    'memcached.sess_lock_wait_min' => '5',
    'memcached.sess_lock_wait_max' => '20',
    'memcached.sess_lock_retries' => '3000',
    'memcached.sess_sasl_username' => getenv('MC_USER'),
    'memcached.sess_sasl_password' => getenv('MC_PASSWORD'),
] as $name => $value) {
    ini_set($name, $value);
}

function visit(string $id, int $add): int
{
    session_id($id);
    check(session_start(), true);
    $visits = $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + $add;
    check(session_write_close(), true);
    return $visits;
}

if ($argc > 1) {
    for ($i = 0; $i < VISITS; $i++) {
        visit('shared', 1);
    }
    exit;
}

$workers = array_map(fn () => proc_open([PHP_BINARY, __FILE__, 'worker'], [], $pipes), range(1, WORKERS));
check(array_map('proc_close', $workers), array_fill(0, WORKERS, 0));
// A visit that changes nothing only touches the session.
check(visit('shared', 0), WORKERS * VISITS);
check(visit('shared', 0), WORKERS * VISITS);
for ($i = 0; $i < 40; $i++) {
    check(visit("own$i", 1), 1);
}

// The handler spreads its keys otherwise than connect() does, so each server is asked.
function stored(string $key): bool
{
    foreach (explode(',', getenv('MC_SERVERS')) as $server) {
        if (connect(true, $server)->get("memc.sess.key.$key") !== false) {
            return true;
        }
    }
    return false;
}

check([stored('shared'), stored('lock.shared')], [true, false]);
session_id('shared');
session_start();
check([stored('shared'), stored('lock.shared')], [true, true]);
check(session_destroy(), true);
check([stored('shared'), stored('lock.shared')], [false, false]);
echo phpversion('memcached'), " ok\n";
