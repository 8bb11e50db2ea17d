-- Says how to keep the declared keys and one more together. It chooses as `curing_prefixes` in cure.h does.
local declared, key, rules = ...
local names = {}
for i, name in ipairs(declared) do names[i] = name end
names[#names + 1] = key
for i, name in ipairs(names) do names[i] = string.match(string.sub(name, 1, 64), '^[ !#-)+-[%]^_-~]*') end

local common = names[1] or ''
for _, name in ipairs(names) do
  while string.sub(name, 1, #common) ~= common do common = string.sub(common, 1, -2) end
end
local prefixes, seen = {}, {}
for _, name in ipairs(names) do
  local prefix = common ~= '' and (string.match(common, '^.*:') or common) or string.match(name, '^[^:}]*[:}]?')
  if not seen[prefix] then prefixes[#prefixes + 1], seen[prefix] = prefix, true end
end
if seen[''] or #prefixes == 0 or #prefixes > 8 then return 'give its keys one hash tag' end

local list = '["' .. table.concat(prefixes, '", "') .. '"]'
local advice = 'keep its keys together with colocate = ' .. (#prefixes > 1 and '[' .. list .. ']' or list)
for _, rule in ipairs(rules) do
  for _, prefix in ipairs(prefixes) do
    if string.sub(rule[1], 1, #prefix) == prefix then return advice .. ', in place of the prefixes that start so' end
  end
end
return advice
