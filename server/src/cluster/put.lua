-- Stores a room's record, unless another node holds the room or has stored a later revision.
-- ARGV: node, room, revision, text, and when it expires in seconds, or 0 for a standing room.
local room, revision, key = ARGV[2], ARGV[3], record_key(ARGV[2])
if (holder(room) or me) ~= me or tonumber(redis.call('HGET', key, 'revision') or 0) > tonumber(revision) then
  return 0
end
redis.call('HSET', key, 'revision', revision, 'text', ARGV[4])
if ARGV[5] == '0' then
  redis.call('PERSIST', key)
  redis.call('SADD', STANDING, room)
else
  redis.call('EXPIREAT', key, ARGV[5])
  redis.call('SREM', STANDING, room)
end
return 1
