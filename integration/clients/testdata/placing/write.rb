# Stores each key of MC_KEYS.
require 'dalli'

servers = ENV['MC_SERVERS'].split(',').zip(ENV['MC_WEIGHTS'].split(',')).map { |pair| pair.join(':') }
namespace = ENV['MC_PREFIX'].chomp(':')
client = Dalli::Client.new(servers, socket_timeout: 60, namespace: namespace.empty? ? nil : namespace)
ENV['MC_KEYS'].dup.force_encoding('UTF-8').split.each { |key| client.set(key, 'placed', 0, raw: true) or abort key }
puts 'ok'
