-- Tells which node holds a room. ARGV: node, room, and what to do if none does: 'find' nothing,
-- 'place' it on the least loaded node, or 'claim' it for this one.
local room, wish = ARGV[2], ARGV[3]

-- The measured load decides, in steps of a fifth. Within a step, the number of endpoints does.
local function least_loaded()
  local best, least
  for _, node in ipairs(redis.call('SMEMBERS', NODES)) do
    local load, busy, draining = unpack(redis.call('HMGET', node_key(node), 'load', 'busy', 'draining'))
    -- One that has missed two reports is probably dead.
    if draining == '0' and redis.call('PTTL', node_key(node)) > LEASE - SETTLING then
      local rank = math.floor(5 * tonumber(busy or 0)) * 1e9 + tonumber(load)
      if not best or rank < least then best, least = node, rank end
    end
  end
  -- Or a burst of new rooms would all go to one node before its next report.
  if best then redis.call('HINCRBYFLOAT', node_key(best), 'load', redis.call('HGET', node_key(best), 'step')) end
  return best
end

local node = holder(room)
if not node and is_settling() then return { 1, false } end
if wish == 'claim' and (node or me) == me then
  node = me
  lease(room, me)
elseif wish == 'place' and not node then
  node = least_loaded()
  if node then lease(room, node) end
end
return { 0, node or false }
