-- Renews this node's leases. ARGV: node, load, load of one more room, busy share, draining, rooms…
-- Returns whether Redis is settling, the rooms that others hold, all nodes, the standing rooms that
-- wait for a node or for this one, and whether this node's lease had lasted.
local was_known = redis.call('EXISTS', node_key(me))
if redis.call('EXISTS', HEARD) == 0 then redis.call('SET', UNSETTLED, 1, 'PX', SETTLING) end
redis.call('SET', HEARD, 1, 'PX', SILENCE)
redis.call('HSET', node_key(me), 'load', ARGV[2], 'step', ARGV[3], 'busy', ARGV[4], 'draining', ARGV[5], 'rooms', #ARGV - 5)
redis.call('PEXPIRE', node_key(me), LEASE)
redis.call('SADD', NODES, me)

local open, lost, nodes, unopened = {}, {}, {}, {}
for index = 6, #ARGV do
  local room = ARGV[index]
  open[room] = true
  if (holder(room) or me) == me then lease(room, me) else table.insert(lost, room) end
end
for _, node in ipairs(redis.call('SMEMBERS', NODES)) do
  local load, busy, rooms, draining = unpack(redis.call('HMGET', node_key(node), 'load', 'busy', 'rooms', 'draining'))
  if load then table.insert(nodes, { node, load, busy or '0', rooms, draining }) else redis.call('SREM', NODES, node) end
end
for _, room in ipairs(redis.call('SMEMBERS', STANDING)) do
  if not open[room] and (holder(room) or me) == me then table.insert(unopened, room) end
end
return { is_settling() and 1 or 0, lost, nodes, unopened, was_known }
