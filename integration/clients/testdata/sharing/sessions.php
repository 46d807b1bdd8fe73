<?php
// Usage: sessions.php memcached|redis login|visit|count|logout ID
// Each visit adds one to a session under its lock. count prints the visits of each
// session, with - for one that is logged out.
require __DIR__ . '/../checks.php';

[, $backend, $action] = $argv;
ini_set('session.save_handler', $backend);
ini_set('session.save_path', $backend === 'redis' ? 'tcp://' . getenv('REDIS') : getenv('MC_SERVERS'));
ini_set('session.use_cookies', '0');
ini_set('session.cache_limiter', '');
ini_set('memcached.sess_connect_timeout', '60000');
ini_set('memcached.sess_lock_wait_min', '1');
ini_set('memcached.sess_lock_wait_max', '5');
ini_set('memcached.sess_lock_retries', '20000');
ini_set('redis.session.locking_enabled', '1');
ini_set('redis.session.lock_wait_time', '1000');
ini_set('redis.session.lock_retries', '-1');
ini_set('redis.session.lock_expire', '600');

$ids = $action === 'logout' ? [$argv[3]] : range(0, 3);
$counts = [];
for ($round = 0; $round < ($action === 'visit' ? 100 : 1); $round++) {
    foreach ($ids as $id) {
        session_id(md5("user $id"));
        check(session_start(), true);
        $counts[] = $_SESSION['visits'] ?? '-';
        if ($action === 'login') {
            $_SESSION['visits'] = 0;
        } elseif ($action === 'visit' && isset($_SESSION['visits'])) {
            usleep(200); // Without the lock, another visit would come in between.
            $_SESSION['visits']++;
        }
        check($action === 'logout' ? session_destroy() : session_write_close(), true);
    }
}
echo $action === 'count' ? implode(' ', $counts) : 'ok', "\n";
