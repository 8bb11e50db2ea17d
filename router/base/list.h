#pragma once

namespace treering {

template <typename T>
class List;

/// Makes an object a possible member of one List at a time. It leaves its list when it is destroyed.
class Link {
 public:
  Link() = default;
  Link(const Link&) = delete;
  Link& operator=(const Link&) = delete;
  ~Link() { unlink(); }

  bool linked() const { return next_ != this; }
  void unlink() {
    previous_->next_ = next_;
    next_->previous_ = previous_;
    previous_ = next_ = this;
  }

 private:
  template <typename T>
  friend class List;

  Link* previous_ = this;
  Link* next_ = this;
};

/// A list of objects that derive from Link. It neither owns them nor allocates.
template <typename T>
class List {
 public:
  bool empty() const { return !ends_.linked(); }
  T& front() { return static_cast<T&>(*ends_.next_); }

  /// Takes the item out of any list that it is in.
  void push_back(T& item) {
    Link& link = item;
    link.unlink();
    link.previous_ = ends_.previous_;
    link.next_ = &ends_;
    ends_.previous_->next_ = &link;
    ends_.previous_ = &link;
  }
  T& pop_front() {
    T& item = front();
    ends_.next_->unlink();
    return item;
  }
  /// `visit` must not change the list.
  void for_each(const auto& visit) {
    for (Link* link = ends_.next_; link != &ends_; link = link->next_) visit(static_cast<T&>(*link));
  }

 private:
  Link ends_;
};

}  // namespace treering
