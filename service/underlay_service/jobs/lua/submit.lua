-- Stores and queues a job, or finds the one that its idempotency key already made.
local id, owner, idempotency, fingerprint, payload = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local bytes, time_limit_ms, ttl_ms = #payload + ARGV[6] + RECORD_BYTES, ARGV[7], ARGV[8]
local most_jobs, most_bytes, shares = tonumber(ARGV[9]), tonumber(ARGV[10]), tonumber(ARGV[11])
local deadline_ms = ARGV[12]
local record = key('job', id)

-- WAIT covers only what its own connection has written, so a job that is there is written to.
local function again(outcome, known)
  call('HSET', key('job', known), 'id', known)
  return {outcome, call('HGETALL', key('job', known))}
end

-- The reply to an earlier try may have been lost.
if call('EXISTS', record) == 1 then return again('created', id) end
if idempotency ~= '' then
  idempotency = key('idempotency', owner .. ':' .. idempotency)
  local earlier = load(call('GET', idempotency) or '')
  if earlier and earlier.fingerprint ~= fingerprint then return {'conflict'} end
  if earlier then return again('replayed', earlier.id) end
end

sweep(100)
-- Only the owner's own share counts, so what a replaced key left behind locks no one out.
local function exceeds(what, more, most)
  return (call('HGET', USAGE, what .. ':' .. owner) or 0) + more > math.ceil(most / shares)
end
if bytes > math.ceil(most_bytes / shares) then return {'never_fits'} end
if exceeds('jobs', 1, most_jobs) then return {'queue_full'} end
if exceeds('bytes', bytes, most_bytes) then return {'storage_full'} end
-- Stop short of the server's own limit: at it, not even a worker could take a job.
local memory = redis.acl_check_cmd('INFO', 'memory') and call('INFO', 'memory') or ''
local ceiling = tonumber(string.match(memory, '\nmaxmemory:(%d+)') or 0)
if ceiling > 0 and string.match(memory, 'used_memory:(%d+)') + bytes > 0.9 * ceiling then
  return {'server_full'}
end

call('SET', key('request', id), payload)
call('HSET', record, 'format', FORMAT, 'id', id, 'owner', owner, 'status', 'queued',
  'created_at', NOW, 'bytes', bytes, 'time_limit_ms', time_limit_ms, 'ttl_ms', ttl_ms)
if idempotency ~= '' then
  call('SET', idempotency, id)
  call('HSET', record, 'idempotency', idempotency, 'fingerprint', fingerprint)
end
call('ZADD', key('jobs', owner), call('INCR', key('sequence', owner)), id)
account(owner, 'jobs', 1)
account(owner, 'bytes', bytes)
call('HINCRBY', METRICS, 'accepted', 1)
line_up(id, owner)
if deadline_ms ~= '' then
  call('HSET', record, 'deadline_at', NOW + deadline_ms)
  call('ZADD', DEADLINES, NOW + deadline_ms, id)
end
-- RQ's own commands for enqueueing it, each after its count of words.
local at = 13
while ARGV[at] do
  call(unpack(ARGV, at + 1, at + ARGV[at]))
  at = at + ARGV[at] + 1
end
return {'created', call('HGETALL', record)}
