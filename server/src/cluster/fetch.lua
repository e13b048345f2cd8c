-- Gives a room's record. ARGV: node, room
return redis.call('HGET', record_key(ARGV[2]), 'text')
