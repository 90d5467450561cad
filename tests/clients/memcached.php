<?php
// Prints what php-memcached makes of a server, as JSON.
// Usage: memcached.php PORT keys | memcached.php PORT visit SESSION_ID

function visit(int $port, string $session): array {
    ini_set('session.save_handler', 'memcached');
    ini_set('session.save_path', "127.0.0.1:$port");
    session_id($session);
    session_start(['use_cookies' => 0, 'cache_limiter' => '']);
    $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
    return ['visits' => $_SESSION['visits'],
            'binary' => (bool)ini_get('memcached.sess_binary_protocol')];
}

function keys(int $port): array {
    $cache = new Memcached();
    $cache->addServer('127.0.0.1', $port);
    $cache->setMulti(['apple' => [1, 2], 'pear' => 2.5, 'plum' => 'three']);
    return ['keys' => $cache->getAllKeys(),
            'values' => $cache->getMulti(['apple', 'pear', 'absent']),
            'items' => current($cache->getStats())['curr_items'],
            'version' => current($cache->getVersion())];
}

echo json_encode($argv[2] == 'visit' ? visit((int)$argv[1], $argv[3]) : keys((int)$argv[1]));
