-- Voids all of this node's leases at once. ARGV: node
return redis.call('DEL', node_key(me))
