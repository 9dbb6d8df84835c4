-- POSTs the lines of a file in turn, with KEY in each made unique, and counts the answers that lack a given text.
local threads, bodies, prepared, sent = {}, {}, {}, 0
local expected, prefix
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  expected, prefix = args[2], args[3]
  for line in io.lines(args[1]) do
    table.insert(bodies, line)
    if not line:find("KEY", 1, true) then prepared[#bodies] = wrk.format("POST", nil, nil, line) end
  end
end

function request()
  local place = sent % #bodies + 1
  sent = sent + 1
  return prepared[place] or wrk.format("POST", nil, nil, (bodies[place]:gsub("KEY", prefix .. string.format("%012x", sent))))
end

function response(status, _, body)
  if status ~= 200 or not body:find(expected, 1, true) then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('{"perSecond":%f,"medianMs":%f,"p99Ms":%f,"failed":%d}\n',
    summary.requests / summary.duration * 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
    threads[1]:get("wrong") + errors.connect + errors.read + errors.write + errors.timeout))
end
