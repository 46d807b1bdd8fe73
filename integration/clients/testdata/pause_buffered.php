<?php
// libmemcached sends its buffer whenever it is full, which is in mid-command.
require __DIR__ . '/checks.php';

$items = [];
foreach (range(0, 99) as $i) {
    $items["paused:$i"] = str_pad("$i", 150, '.');
}
$writer = connect($argv[1] === 'binary');
$writer->setOption(Memcached::OPT_BUFFER_WRITES, true);
foreach ($items as $key => $value) {
    $writer->set($key, $value);
}

$reader = connect(false);
while (!$reader->getMulti(array_keys($items))) {
    usleep(10_000);
}

// A large request that stops is cut off, which shows that read_timeout has passed.
foreach (range(1, 3) as $_) {
    $clock = stream_socket_client('tcp://' . getenv('MC_SERVERS'));
    fwrite($clock, "set large 0 0 100000\r\nx");
    check([stream_get_contents($clock), feof($clock)], ['', true]);
}
$early = count($reader->getMulti(array_keys($items)));
check(0 < $early && $early < count($items), true);

// This read follows the buffered writes on their connection.
check($writer->flushBuffers(), true);
$writer->get('paused:0');
check($reader->getMulti(array_keys($items), Memcached::GET_PRESERVE_ORDER), $items);
echo "ok\n";
