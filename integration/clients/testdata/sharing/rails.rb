# Usage: rails.rb memcached|redis write|read|delete NAME
require 'logger'
require 'active_support'
require 'active_support/cache'
require 'active_support/core_ext'

backend, action, name = ARGV
cache = if backend == 'redis'
          ActiveSupport::Cache.lookup_store(:redis_cache_store, url: "redis://#{ENV['REDIS']}", namespace: 'shop', read_timeout: 60)
        else
          ActiveSupport::Cache.lookup_store(:mem_cache_store, ENV['MC_SERVERS'], namespace: 'shop', socket_timeout: 60)
        end

cache.write(name, { user: name }, expires_in: 3600) if action == 'write'
cache.delete(name) if action == 'delete'
puts cache.read(name)&.fetch(:user) || '-'
