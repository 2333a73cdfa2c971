<?php

// Writes to the master for ever. Arguments: the master's name, then each Sentinel.

declare(strict_types=1);

require 'Predis/autoload.php';
require __DIR__ . '/common.php';

$sentinels = array_map(fn (string $address): string => "tcp://$address", array_slice($argv, 2));
$master = new Predis\Client($sentinels, [
    'replication' => 'sentinel',
    'service' => $argv[1],
    'parameters' => ['timeout' => 1, 'read_write_timeout' => 1],
]);
$master->getConnection()->setRetryWait(100);

keepWriting(fn (string $key, int $member): int => $master->sadd($key, [$member]));
