<?php
// Usage: php phpredis.php PORT KEY KEY KEY KEY. Prints, as JSON, what transactions on those keys return.
[, $port, $a, $b, $c, $d] = $argv;
[$redis, $other] = [new Redis(), new Redis()];
$redis->connect('127.0.0.1', (int) $port);
$other->connect('127.0.0.1', (int) $port);
$seen = [];

$seen['multi'] = $redis->multi()->set($a, 10)->incrBy($b, 5)->hSet($c, 'name', 'x')->rPush($d, 'p', 'q')
    ->mGet([$a, $b])->exec();

$redis->watch([$a, $b]);
$balance = $redis->get($a);
$seen['watched'] = $redis->multi()->set($a, $balance - 1)->incr($b)->exec();

$redis->watch([$a, $b]);
$other->incr($b);
$seen['disturbed'] = $redis->multi()->set($a, 'lost')->del($d)->exec();

$redis->watch([$a, $b]);
$other->incr($b);
$redis->unwatch();
$seen['unwatched'] = $redis->multi()->decr($a)->lLen($d)->exec();

$seen['discarded'] = $redis->multi()->del($a)->del($b)->discard();
$seen['pipeline'] = $redis->pipeline()->get($a)->get($b)->hGetAll($c)->lRange($d, 0, -1)->exec();
$seen['multi in a pipeline'] = $redis->pipeline()->get($a)->multi()->incr($a)->incr($b)->exec()->get($b)->exec();
$seen['several keys'] = $redis->multi()->del($a, $b)->rpoplpush($d, $a)->rename($c, $b)->exists($a, $b, $c, $d)->exec();
$seen['at the end'] = [$redis->lRange($a, 0, -1), $redis->hGetAll($b), $redis->lRange($d, 0, -1)];
$seen['error'] = $redis->getLastError();
echo json_encode($seen);
