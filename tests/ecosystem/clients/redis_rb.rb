# frozen_string_literal: true

# Writes to the master for ever. Arguments: the master's name, then each Sentinel.
# Run it as `ruby -rredis`: with a `require` here, TypeProf would check the whole gem.
module Application
  def self.connect(name, addresses)
    sentinels = addresses.map do |address|
      host, _, port = address.partition(':')
      { host: host, port: port.to_i }
    end
    Redis.new(url: "redis://#{name}", sentinels: sentinels, timeout: 1)
  end

  def self.write(master, number)
    master.sadd?('written', number)
    puts "acknowledged #{number}"
  rescue Redis::BaseError => e
    puts e
  end
end

$stdout.sync = true
master = Application.connect(ARGV.fetch(0), ARGV.drop(1))
number = 0
loop do
  Application.write(master, number += 1)
  sleep 0.01
end
