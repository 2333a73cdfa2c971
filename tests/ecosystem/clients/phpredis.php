<?php

// Writes to the master for ever. Arguments: the master's name, then a Sentinel.
// The extension follows no failover by itself: after any error, the application asks again.

declare(strict_types=1);

require __DIR__ . '/common.php';

$connect = function () use ($argv): Redis {
    [$host, $port] = explode(':', $argv[2]);
    $sentinel = new RedisSentinel($host, (int) $port, 1.0, null, 0, 1.0);
    [$host, $port] = $sentinel->getMasterAddrByName($argv[1]) ?: throw new RedisException('no such master');
    $master = new Redis();
    $master->connect($host, (int) $port, 1.0, null, 0, 1.0);
    return $master;
};

$master = null;
keepWriting(function (string $key, int $member) use ($connect, &$master): void {
    try {
        $master ??= $connect();
        if ($master->sAdd($key, $member) === false) {
            throw new RedisException($master->getLastError() ?? 'no reply');
        }
    } catch (RedisException $error) {
        $master = null;
        throw $error;
    }
});
