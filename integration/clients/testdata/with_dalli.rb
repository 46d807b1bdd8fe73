require 'dalli'

def check(got, want)
  raise "got #{got.inspect[0, 200]}, want #{want.inspect[0, 200]}" unless got == want
end

servers = ENV.fetch('MC_SERVERS').split(',')
options = { compress: true, socket_timeout: 60, failover: false }
options.update(username: ENV['MC_USER'], password: ENV['MC_PASSWORD']) unless ENV['MC_USER'].empty?
client = Dalli::Client.new(servers, options)

['grüße', "\0\xff\r\nEND\r\n".b, 42, { list: [1, 2.5, nil] }, 'compress me ' * 40_000].each do |value|
  client.set('value', value)
  check client.get('value'), value
end
check client.get('absent'), nil
check client.fetch('filled') { 'first' }, 'first'
check client.fetch('filled') { 'second' }, 'first'

client.replace('once', 'a')
check client.get('once'), nil
check client.add('once', 'd', 0, raw: true).positive?, true
check client.add('once', 'x'), false
check client.append('once', 'e'), true
check client.prepend('once', 'c'), true
check client.append('absent', 'e'), false
value, cas = client.get_cas('once')
check value, 'cde'
check client.set_cas('once', 'f', cas).positive?, true
check client.set_cas('once', 'g', cas), false
check client.delete_cas('once', cas), false
client.cas('once') { |old| "#{old}!" }
check client.gat('once', 500), 'f!'
check client.touch('once', 500), true
check client.touch('absent', 500), nil
check client.delete('once'), true

check client.incr('count'), nil
check client.incr('count', 1, 500, 10), 10
check client.incr('count', 5), 15
check client.decr('count', 20), 0

many = (0...200).to_h { |i| ["many:#{i}", "value #{i}"] }
client.multi { many.each { |key, item| client.set(key, item, 500) } }
check client.get_multi(*many.keys, 'absent'), many
check client.get_multi_cas(*many.keys).size, many.size

check client.version.values.grep(/\A1\.6\.\d+\z/).size, servers.size
check client.stats.values.count { |stats| stats['pid'].to_i.positive? }, servers.size
%i[settings items slabs].each { |group| check client.stats(group).size, servers.size }
check client.flush, [true] * servers.size
check client.get('many:1'), nil
puts "#{Dalli::VERSION} ok"
