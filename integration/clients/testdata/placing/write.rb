# Stores each key of MC_KEYS unless MC_ONLY_READ is set, and reads it.
require 'dalli'

servers = ENV['MC_SERVERS'].split(',').zip(ENV['MC_WEIGHTS'].split(',')).map { |pair| pair.join(':') }
namespace = ENV['MC_PREFIX'].chomp(':')
client = Dalli::Client.new(servers, socket_timeout: 60, namespace: namespace.empty? ? nil : namespace)
ENV['MC_KEYS'].dup.force_encoding('UTF-8').split.each do |key|
  client.set(key, [:placed]) unless ENV['MC_ONLY_READ']
  client.get(key) == [:placed] or abort key
end
puts 'ok'
