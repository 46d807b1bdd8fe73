<?php
require __DIR__ . '/checks.php';

$binary = $argv[1] === 'binary';
$client = connect($binary);

$values = ['grüße', "\0\xff\r\nEND\r\n", '', 42, 2.5, true, ['a' => [1, null]], str_repeat('compress me ', 40000)];
foreach ([Memcached::SERIALIZER_PHP, Memcached::SERIALIZER_IGBINARY, Memcached::SERIALIZER_JSON_ARRAY] as $serializer) {
    foreach ([Memcached::COMPRESSION_FASTLZ, Memcached::COMPRESSION_ZLIB] as $compression) {
        $client->setOptions([Memcached::OPT_SERIALIZER => $serializer, Memcached::OPT_COMPRESSION_TYPE => $compression]);
        foreach ($values as $i => $value) {
            check($client->set("value:$i", $value), true);
            check($client->get("value:$i"), $value);
        }
    }
}
check([$client->get('absent'), $client->getResultCode()], [false, Memcached::RES_NOTFOUND]);

$client->setOption(Memcached::OPT_COMPRESSION, false);
check($client->replace('once', 'a'), false);
check($client->add('once', 'd'), true);
check($client->add('once', 'x'), false);
check($client->append('once', 'e'), true);
check($client->prepend('once', 'c'), true);
$item = $client->get('once', null, Memcached::GET_EXTENDED);
check($item['value'], 'cde');
check($client->cas($item['cas'], 'once', 'f'), true);
check([$client->cas($item['cas'], 'once', 'g'), $client->getResultCode()], [false, Memcached::RES_DATA_EXISTS]);
check($client->touch('once', 500), true);
check($client->delete('once'), true);
check([$client->delete('once'), $client->getResultCode()], [false, Memcached::RES_NOTFOUND]);

check($client->increment('count'), false);
check($binary ? $client->increment('count', 1, 10, 500) === 10 : $client->set('count', 10), true);
check($client->increment('count', 5), 15);
check($client->decrement('count', 20), 0);

$many = [];
foreach (range(0, 199) as $i) {
    $many["many:$i"] = "value $i";
}
check($client->setMulti($many, 500), true);
check($client->getMulti(array_keys($many), Memcached::GET_PRESERVE_ORDER), $many);
check($client->getDelayed(array_keys($many), true), true);
check(count($client->fetchAll()), count($many));
check($client->deleteMulti(['many:0', 'absent']), ['many:0' => true, 'absent' => Memcached::RES_NOTFOUND]);

$servers = count($client->getServerList());
check(count(array_filter($client->getStats(), fn ($stats) => $stats['pid'] > 0)), $servers);
check(count(preg_grep('/^1\.6\.\d+$/', $client->getVersion())), $servers);
check($client->flush(), true);
check($client->get('many:1'), false);
echo phpversion('memcached'), " ok\n";
