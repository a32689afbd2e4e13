-- What readiness and the metrics report.
local alive = 0
for _, beat in ipairs(call('HVALS', HEARTBEATS)) do
  if NOW - beat <= LEASE_MS then alive = alive + 1 end
end
local bytes = tonumber(call('HGET', USAGE, 'bytes') or 0)
return {alive, call('LLEN', RQ_QUEUE), call('HLEN', RUNNING), bytes, call('HGETALL', METRICS)}
