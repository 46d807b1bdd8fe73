<?php
// What the PHP scripts share.

set_error_handler(fn ($level, $message, $file, $line) => throw new ErrorException($message, 0, $level, $file, $line));

function check($got, $want): void
{
    if ($got !== $want) {
        throw new Exception(sprintf('got %.200s, want %.200s', var_export($got, true), var_export($want, true)));
    }
}

function connect(bool $binary, ?string $servers = null): Memcached
{
    $client = new Memcached();
    $client->setOptions([
        Memcached::OPT_BINARY_PROTOCOL => $binary,
        Memcached::OPT_LIBKETAMA_COMPATIBLE => true,
        Memcached::OPT_TCP_NODELAY => true,
        Memcached::OPT_POLL_TIMEOUT => 60000,
    ]);
    if (getenv('MC_USER')) {
        $client->setSaslAuthData(getenv('MC_USER'), getenv('MC_PASSWORD'));
    }
    foreach (explode(',', $servers ?? getenv('MC_SERVERS')) as $server) {
        [$host, $port] = explode(':', $server);
        $client->addServer($host, (int) $port);
    }
    return $client;
}
