<?php
// Usage: php symfony-cache.php PORT ADAPTER NAMESPACE ACTION [ARGUMENT...]. Prints the action's result as JSON.
// Item N of 80 has the value N and two tags: "even" or "odd", and "tens0" to "tens7".
require 'Symfony/Component/Cache/autoload.php';

use Symfony\Component\Cache\Adapter\RedisAdapter;
use Symfony\Component\Cache\Adapter\RedisTagAwareAdapter;
use Symfony\Component\Cache\Adapter\TagAwareAdapter;

// The cache logs an error from Redis and carries on, as if the item were missing.
class FatalLogger extends Psr\Log\AbstractLogger
{
    public function log($level, $message, array $context = []): void
    {
        fwrite(STDERR, "$message\n");
        exit(1);
    }
}

[, $port, $adapter, $namespace, $action] = $argv;
$arguments = array_slice($argv, 5);
$redis = RedisAdapter::createConnection("redis://127.0.0.1:$port");
$pool = match ($adapter) {
    'RedisTagAwareAdapter' => new RedisTagAwareAdapter($redis, $namespace),
    'TagAwareAdapter' => new RedisAdapter($redis, $namespace),
};
$pool->setLogger(new FatalLogger());
$cache = $pool instanceof RedisAdapter ? new TagAwareAdapter($pool) : $pool;
$keys = array_map(fn ($n) => "item$n", range(0, 79));

function save($cache, $keys)
{
    foreach ($keys as $n => $key) {
        $cache->saveDeferred($cache->getItem($key)->set($n)->tag([$n % 2 ? 'odd' : 'even', 'tens'.intdiv($n, 10)]));
    }
    return $cache->commit();
}

function hits($cache, $keys)
{
    $values = [];
    foreach ($cache->getItems($keys) as $item) {
        if ($item->isHit()) {
            $values[] = $item->get();
        }
    }
    sort($values);
    return $values;
}

echo json_encode(match ($action) {
    'save' => save($cache, $keys),
    'hits' => hits($cache, $keys),
    'invalidate' => $cache->invalidateTags($arguments),
    'delete' => $cache->deleteItems($arguments),
    'clear' => $cache->clear(),
});
