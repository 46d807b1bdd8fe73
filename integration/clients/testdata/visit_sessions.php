<?php
// Visits each session of a group, which must have had the given number of visits.
// A negative number logs the sessions out.
require __DIR__ . '/checks.php';

[, $group, $visits] = $argv;
ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', getenv('MC_SERVERS'));
ini_set('session.use_cookies', '0');
ini_set('session.cache_limiter', '');
ini_set('memcached.sess_connect_timeout', '60000');
for ($i = 0; $i < 100; $i++) {
    session_id(md5("$group $i"));
    check(session_start(), true);
    if ($visits < 0) {
        check(session_destroy(), true);
        continue;
    }
    check($_SESSION['visits'] ?? 0, (int) $visits);
    $_SESSION['visits'] = $visits + 1;
    check(session_write_close(), true);
}
echo "ok\n";
