<?php
require __DIR__ . '/checks.php';

$keys = connect(false)->getAllKeys();
check(is_array($keys), true);
echo implode(' ', $keys), "\n";
