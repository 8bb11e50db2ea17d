# A Sidekiq application. SIDEKIQ_PORT is its Redis, and each run of a job appends the job's name to the file JOURNAL.
# `sidekiq -r` loads it as a worker. `ruby sidekiq_app.rb ACTION ARGUMENT...` is a client, which prints JSON.
require "json"
require "sidekiq"
require "sidekiq/api"

Redis.silence_deprecations = true
Sidekiq.redis = {url: "redis://127.0.0.1:#{ENV.fetch("SIDEKIQ_PORT")}/0"}
Sidekiq.options[:poll_interval_average] = 0.1

class Record
  include Sidekiq::Worker
  # Sidekiq adds up to ten seconds to any delay, so the action "hurry" brings the retries forward instead.
  sidekiq_retry_in { 3600 }

  def perform(name, failures = 0)
    File.write(ENV.fetch("JOURNAL"), "#{name}\n", mode: "a")
    raise "#{name} fails" if File.readlines(ENV.fetch("JOURNAL"), chomp: true).count(name) <= failures
  end
end

module Actions
  module_function

  def plain(count, *queues)
    (0...Integer(count)).to_a.product(queues).map { |n, queue| Record.set(queue: queue).perform_async("#{queue}:#{n}") }
  end

  def varied(*queues)
    queues.flat_map do |queue|
      bulk = [["#{queue}:bulk0"], ["#{queue}:bulk1"]]
      [
        *Sidekiq::Client.push_bulk("class" => Record, "queue" => queue, "args" => bulk),
        Record.set(queue: queue).perform_in(0.5, "#{queue}:scheduled"),
        Record.set(queue: queue).perform_in(3600, "#{queue}:later"),
        Record.set(queue: queue).perform_async("#{queue}:retried", 1),
        Record.set(queue: queue, retry: 0).perform_async("#{queue}:dead", 1)
      ]
    end
  end

  def hurry
    Sidekiq::RetrySet.new.to_a.each { |job| job.reschedule(Time.now) }.size
  end

  def state
    names = ->(jobs) { jobs.map { |job| job.args.first }.sort }
    {
      queues: Sidekiq::Stats.new.queues,
      scheduled: names[Sidekiq::ScheduledSet.new],
      retries: names[Sidekiq::RetrySet.new],
      dead: names[Sidekiq::DeadSet.new]
    }
  end

  def workers
    Sidekiq::ProcessSet.new.map { |process| process["queues"] }
  end
end

puts JSON.generate(Actions.public_send(*ARGV)) if $PROGRAM_NAME == __FILE__
