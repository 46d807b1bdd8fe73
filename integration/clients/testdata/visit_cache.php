<?php
// Visits each entry of a cache with PHP's defaults, which place keys otherwise than
// its sessions do. Each must have had the given number of visits.
require __DIR__ . '/checks.php';

$visits = (int) $argv[1];
$cache = new Memcached();
$cache->setOptions([Memcached::OPT_CONNECT_TIMEOUT => 60000, Memcached::OPT_POLL_TIMEOUT => 60000]);
foreach (explode(',', getenv('MC_SERVERS')) as $server) {
    [$host, $port] = explode(':', $server);
    $cache->addServer($host, (int) $port);
}
for ($i = 0; $i < 600; $i++) {
    check($cache->get("page:$i")['visits'] ?? 0, $visits);
    check($cache->set("page:$i", ['visits' => $visits + 1], 3600), true);
}
echo "ok\n";
