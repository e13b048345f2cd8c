-- Renews this node's leases. ARGV: node, load, load of one more room, draining, rooms…
-- Returns whether Redis is settling, the rooms that others hold, and all nodes.
if redis.call('EXISTS', HEARD) == 0 then redis.call('SET', UNSETTLED, 1, 'PX', SETTLING) end
redis.call('SET', HEARD, 1, 'PX', SILENCE)
redis.call('HSET', node_key(me), 'load', ARGV[2], 'step', ARGV[3], 'draining', ARGV[4], 'rooms', #ARGV - 4)
redis.call('PEXPIRE', node_key(me), LEASE)
redis.call('SADD', NODES, me)

local lost, nodes = {}, {}
for index = 5, #ARGV do
  local room = ARGV[index]
  if (holder(room) or me) == me then lease(room, me) else table.insert(lost, room) end
end
for _, node in ipairs(redis.call('SMEMBERS', NODES)) do
  local load, rooms, draining = unpack(redis.call('HMGET', node_key(node), 'load', 'rooms', 'draining'))
  if load then table.insert(nodes, { node, load, rooms, draining }) else redis.call('SREM', NODES, node) end
end
return { is_settling() and 1 or 0, lost, nodes }
