-- What every script begins with. A node is known by its address, which is ARGV[1].
local me = ARGV[1]
-- In milliseconds. Nodes report each second.
local LEASE, SILENCE, SETTLING = 5000, 3000, 2500
local NODES, HEARD, UNSETTLED = 'tympan:nodes', 'tympan:heard', 'tympan:settling'
local STANDING = 'tympan:standing'

local function node_key(node) return 'tympan:node:' .. node end
local function room_key(room) return 'tympan:room:' .. room end
local function record_key(room) return 'tympan:record:' .. room end

-- A room's lease is void once its node's is.
local function holder(room)
  local node = redis.call('GET', room_key(room))
  return node and redis.call('EXISTS', node_key(node)) == 1 and node
end

local function lease(room, node) redis.call('SET', room_key(room), node, 'PX', LEASE) end

-- After a restart or an outage, Redis lacks the leases of running rooms until all have reported.
local function is_settling()
  return redis.call('EXISTS', HEARD) == 0 or redis.call('EXISTS', UNSETTLED) == 1
end
