#include "scripts.hpp"

#include <openssl/sha.h>

#include <array>

namespace larder::valkey {

// It declares no flags, so a full node refuses it only if its first write may take memory. Nothing
// follows a command that may remove the key: in a slot that migrates, that would be an error.
const std::string_view kItemScript = R"lua(
local PUT, REMOVE, APPEND, PREPEND, INCREMENT, DECREMENT, TOUCH, SWEEP = 1, 2, 3, 4, 5, 6, 7, 100
local ALWAYS, IF_ABSENT, IF_CAS, IF_UNCHANGED = 0, 1, 3, 4
local NOT_FOUND, EXISTS, NOT_A_NUMBER, TOO_LARGE = 2, 3, 4, 5
local HEADER = '>c3c4Bc8I5I5I4'
local key, new, value = KEYS[1], ARGV[2], ARGV[4]
local kind, condition, wants_value, flushed_before, limit = struct.unpack('>BBBI8I4', ARGV[1])
local signature, _, new_marks, new_cas, new_expiry, now = struct.unpack(HEADER, new)

local function set(stored, expiry)
  if expiry == 0 then redis.call('SET', key, stored) else redis.call('SET', key, stored, 'EXAT', expiry) end
end

local head = redis.call('GETRANGE', key, 0, 29)
local flags, marks, cas, expiry, stored_at, bytes
if #head == 30 and string.sub(head, 1, 3) == signature then
  _, flags, marks, cas, expiry, stored_at, bytes = struct.unpack(HEADER, head)
elseif #head > 0 or redis.call('EXISTS', key) == 1 then
  return redis.error_reply('WRONGTYPE not an item')
end

if kind == SWEEP then
  if not cas or stored_at >= flushed_before then return NOT_FOUND end
elseif not cas or stored_at < flushed_before then
  if kind ~= PUT or condition > IF_ABSENT then return NOT_FOUND end
elseif condition == IF_ABSENT then
  return EXISTS
elseif condition >= IF_CAS then
  local _, _, old_marks, old_cas, old_expiry = struct.unpack(HEADER, ARGV[3])
  if cas ~= old_cas then return EXISTS end
  if condition == IF_UNCHANGED and (marks ~= old_marks or expiry ~= old_expiry) then return EXISTS end
end

if kind == PUT then
  set(new .. value, new_expiry)
  return new
elseif kind == REMOVE or kind == SWEEP then
  redis.call('DEL', key)
  return head
elseif kind == APPEND or kind == PREPEND then
  if bytes + #value > limit then return TOO_LARGE end
  head = struct.pack(HEADER, signature, flags, 0, new_cas, expiry, now, bytes + #value)
  if kind == PREPEND then
    set(head .. value .. redis.call('GETRANGE', key, 30, -1), expiry)
  else
    redis.call('APPEND', key, value)
    redis.call('SETRANGE', key, 0, head)
  end
  return head
elseif kind == INCREMENT or kind == DECREMENT then
  -- Lua's numbers have 53 bits, so a count is its last ten digits and those before them.
  local function split(digits)
    return tonumber(string.sub(digits, 1, -11)) or 0, tonumber(string.sub(digits, -10))
  end
  local function wraps(high, low) return high > 1844674407 or (high == 1844674407 and low >= 3709551616) end
  local digits, after = string.match(redis.call('GETRANGE', key, 30, -1), '^%s*%+?(%d+)(.?)')
  if not digits or not string.find(after, '^[%s%z]?$') then return NOT_A_NUMBER end
  local high, low = split(digits)
  if wraps(high, low) then return NOT_A_NUMBER end
  local function add(sign, more_high, more_low)
    low = low + sign * more_low
    high, low = high + sign * more_high + math.floor(low / 1e10), low % 1e10
  end
  add(kind == INCREMENT and 1 or -1, split(value))
  if wraps(high, low) then add(-1, 1844674407, 3709551616) end
  digits = high < 0 and '0' or high == 0 and string.format('%d', low) or string.format('%d%010d', high, low)
  local stored = struct.pack(HEADER, signature, flags, marks, new_cas, expiry, now, #digits) .. digits
  set(stored, expiry)
  return stored
end

if kind ~= TOUCH then marks, cas = new_marks, new_cas end
head = struct.pack(HEADER, signature, flags, marks, cas, new_expiry, stored_at, bytes)
value = wants_value == 1 and redis.call('GETRANGE', key, 30, -1) or ''
redis.call('PERSIST', key)
redis.call('SETRANGE', key, 0, head)
if new_expiry ~= 0 then redis.call('EXPIREAT', key, new_expiry) end
return head .. value
)lua";

const std::string& item_script_hash() {
  static const std::string kHash = [] {
    std::array<unsigned char, SHA_DIGEST_LENGTH> digest{};
    SHA1(reinterpret_cast<const unsigned char*>(kItemScript.data()), kItemScript.size(),
         digest.data());
    std::string hex;
    for (const unsigned char byte : digest) {
      for (const int shift : {4, 0}) hex += "0123456789abcdef"[byte >> shift & 15];
    }
    return hex;
  }();
  return kHash;
}

// A tick is a millisecond since 2020. The clock matters only if the note has been lost.
const std::string_view kCasScript = R"lua(#!lua flags=allow-oom
local time = redis.call('TIME')
local now = (time[1] - 1577836800) * 1000 + math.floor(time[2] / 1000)
local last = string.match(redis.call('GET', KEYS[1]) or string.format('1 %d', now + 100), '^1 (%-?%d+)$')
if not last then return redis.error_reply('WRONGTYPE not a note of this version') end
local tick = math.max(last + 1, now, tonumber(ARGV[1]))
redis.call('SET', KEYS[1], string.format('1 %d', tick))
return tick
)lua";

const std::string_view kFlushScript = R"lua(#!lua flags=allow-oom
local verb, time, now = ARGV[1], tonumber(ARGV[2]), tonumber(redis.call('TIME')[1])
local done, due, held = string.match(redis.call('GET', KEYS[1]) or ARGV[3], '^1 (%d+) (%d+) (%d+)$')
if not done then return redis.error_reply('WRONGTYPE not a note of this version') end
done, due, held = tonumber(done), tonumber(due), tonumber(held)
if due ~= 0 and due <= now then done, due = math.max(done, due), 0 end
if verb == 'claim' and (done == 0 or held > now) then return false end
if verb == 'schedule' then
  due = time > 0 and now + time or 0
elseif verb == 'release' then
  done, held = done > time and done or 0, 0
else
  held = now + time
end
local note = string.format('1 %d %d %d', done, due, held)
redis.call('SET', KEYS[1], note)
return note
)lua";

}  // namespace larder::valkey
