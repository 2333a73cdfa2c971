<?php

declare(strict_types=1);

/**
 * Calls $add for ever. It must throw unless the server confirmed the write.
 *
 * @param callable(string, int): mixed $add
 */
function keepWriting(callable $add): never
{
    for ($number = 1;; $number++) {
        try {
            $add('written', $number);
            echo "acknowledged $number\n";
        } catch (Exception $error) {
            echo $error->getMessage(), "\n";
        }
        usleep(10_000);
    }
}
