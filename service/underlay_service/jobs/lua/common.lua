-- Shared by every script. Times are the server's, in milliseconds.
local call = redis.call
local USAGE, EXPIRY, METRICS = PREFIX .. 'usage', PREFIX .. 'expiry', PREFIX .. 'metrics'
local HEARTBEATS, RUNNING = PREFIX .. 'heartbeats', PREFIX .. 'running'
local clock = call('TIME')
local NOW = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function key(kind, name) return PREFIX .. kind .. ':' .. name end

local function load(id)
  local flat, job = call('HGETALL', key('job', id)), {}
  if #flat == 0 then return nil end
  for at = 1, #flat, 2 do job[flat[at]] = flat[at + 1] end
  return job
end

local function account(owner, what, change)
  change = string.format('%d', change)
  for _, field in ipairs({what, what .. ':' .. owner}) do
    if call('HINCRBY', USAGE, field, change) == 0 then call('HDEL', USAGE, field) end
  end
end

local function observe(name, seconds)
  local bucket = #BUCKETS + 1
  for at = #BUCKETS, 1, -1 do
    if seconds <= BUCKETS[at] then bucket = at end
  end
  call('HINCRBY', METRICS, name .. ':' .. bucket, 1)
  call('HINCRBYFLOAT', METRICS, name .. ':sum', seconds)
end

-- Outlives the job's keys, so that its bytes can be given back after they have expired.
local function receipt(job) return job.owner .. ' ' .. job.id .. ' ' .. job.bytes end

local function release(entry)
  local owner, id, bytes = string.match(entry, '(%S+) (%S+) (%S+)')
  call('ZREM', EXPIRY, entry)
  call('ZREM', key('jobs', owner), id)
  call('DEL', key('job', id), key('result', id))
  account(owner, 'bytes', -bytes)
end

local function sweep(most)
  for _, entry in ipairs(call('ZRANGEBYSCORE', EXPIRY, '-inf', NOW - 1, 'LIMIT', 0, most)) do
    release(entry)
  end
end

local RECORD_BYTES = 1024

-- The only way out of 'queued' and 'running', so a job ends once.
local function end_job(job, status, field, value)
  local id, record, expires = job.id, key('job', job.id), NOW + job.ttl_ms
  if job.status == 'queued' then
    call('LREM', RQ_QUEUE, 0, id)
    call('LREM', RQ_TAKEN, 0, id)
  end
  call('DEL', key('request', id), RQ_JOB .. id)
  local bytes = RECORD_BYTES + #(value or '')
  account(job.owner, 'bytes', bytes - job.bytes)
  account(job.owner, 'jobs', -1)
  job.bytes = string.format('%d', bytes)
  call('HSET', record, 'status', status, 'finished_at', NOW, 'expires_at', expires, 'bytes', job.bytes)
  if field == 'result' then
    call('SET', key('result', id), value, 'PXAT', expires)
  elseif field == 'error' then
    call('HSET', record, 'error', value)
  end
  call('PEXPIREAT', record, expires)
  if job.idempotency then call('PEXPIREAT', job.idempotency, expires) end
  call('ZADD', EXPIRY, expires, receipt(job))
  call('HINCRBY', METRICS, 'ended:' .. status, 1)
  call('PUBLISH', ENDED_CHANNEL, id)
end

local function job_run_by(worker, id)
  local job = load(id)
  return job and job.status == 'running' and job.worker == worker and job
end

local MOST_DEATHS = 3

-- A worker is gone. Returns its job's id and new status, if it had one.
local function dismiss(worker, blamed)
  local id = call('HGET', RUNNING, worker)
  call('HDEL', RUNNING, worker)
  call('HDEL', HEARTBEATS, worker)
  local job = id and job_run_by(worker, id)
  if not job then return nil end
  local record = key('job', id)
  if call('HINCRBY', record, 'deaths', blamed and 1 or 0) >= MOST_DEATHS then
    end_job(job, 'failed', 'error', cjson.encode({
      code = 'worker_died',
      detail = 'The worker died or hung each of the ' .. MOST_DEATHS .. ' times that it ran this ' ..
        'job, most likely for lack of memory. Make the problem smaller, or give the workers more.',
    }))
    return {id, 'failed'}
  end
  call('HSET', record, 'status', 'queued')
  call('HDEL', record, 'worker', 'started_at', 'progress')
  call('LPUSH', RQ_QUEUE, id)
  call('HINCRBY', METRICS, 'requeued', 1)
  return {id, 'queued'}
end
