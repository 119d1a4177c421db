#include "runtime/thread_group.hpp"

#include <chrono>
#include <thread>
#include <utility>

namespace cfcore {

// Passes are microseconds apart, less than it takes to wake a sleeping thread. So poll, and sleep only once
// the wait has proved long. The sleeper is then woken, since on Windows even the shortest timed sleep can
// last a whole tick of the system's clock. False if the condition does not hold yet after a while.
template <class Condition>
bool ThreadGroup::wait_for(Condition ready) {
  constexpr int busy_polls = 500, yielding_polls = 4000;
  for (int polls = 0; polls < yielding_polls; ++polls) {
    if (ready()) return true;
    if (polls >= busy_polls) std::this_thread::yield();
  }
  std::unique_lock lock(mutex_);
  ++sleepers_;
  const bool is_ready = changed_.wait_for(lock, std::chrono::milliseconds(50), ready);
  --sleepers_;
  return is_ready;
}

void ThreadGroup::wake_sleepers() {
  if (sleepers_ == 0) return;
  const std::lock_guard lock(mutex_);
  changed_.notify_all();
}

ThreadGroup::ThreadGroup(int size, Interrupt& interrupt)
    : interrupt_(interrupt), pool_(ThreadPool::of_this_process()), shares_(size), tasks_(size - 1) {
  for (int thread = 1; thread < size; ++thread) tasks_[thread - 1].run = [this, thread] { serve(thread); };
  for (PoolTask& task : tasks_) pool_.submit(task);
}

ThreadGroup::~ThreadGroup() {
  stopping_ = true;
  wake_sleepers();
  for (PoolTask& task : tasks_) {
    if (pool_.withdraw(task)) continue;
    while (!task.finished) std::this_thread::yield();  // its thread has nothing left to do but return
  }
}

void ThreadGroup::run(std::ptrdiff_t count, const Task& task) {
  for (int thread = 0; thread < size(); ++thread) {
    shares_[thread].next = count * thread / size();
    shares_[thread].end = count * (thread + 1) / size();
  }
  task_ = &task;
  open_job_ = ++jobs_;
  wake_sleepers();
  work(0);
  open_job_ = 0;
  while (!wait_for([&] { return working_ == 0; })) {
    try {
      if (!failed_) interrupt_.check();
    } catch (...) {
      record_failure();
    }
  }
  if (failed_.exchange(false)) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void ThreadGroup::serve(int thread) {
  std::size_t done = 0, job = 0;
  const auto has_news = [&] {
    job = open_job_;
    return job > done || stopping_;
  };
  while (!stopping_) {
    if (!wait_for(has_news) || stopping_) continue;
    ++working_;
    if (open_job_ == job) work(thread);  // else the job closed before this thread was counted
    done = job;
    --working_;
    wake_sleepers();
  }
}

void ThreadGroup::work(int thread) {
  try {
    for (int offset = 0; offset < size(); ++offset) {
      Share& share = shares_[(thread + offset) % size()];
      for (std::ptrdiff_t index; !failed_ && (index = share.next++) < share.end;) (*task_)(index, thread);
    }
  } catch (...) {
    record_failure();
  }
}

void ThreadGroup::record_failure() {
  if (!failed_.exchange(true)) failure_ = std::current_exception();
}

}  // namespace cfcore
