// One vector register, holding the same quantity for several subcarriers.
#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/packets.hpp"
#include "types.hpp"

// A kernel is one function with every lambda inlined, whatever the compiler's size budget says.
#if defined(__clang__)
#define CFCORE_INLINE inline __attribute__((always_inline))
#define CFCORE_KERNEL __attribute__((flatten, noinline))
#elif defined(__GNUC__)
#define CFCORE_INLINE inline  // GCC's flatten does not look inside a function that is always_inline
#define CFCORE_KERNEL __attribute__((flatten, noinline))
#elif __has_cpp_attribute(msvc::flatten)
#define CFCORE_INLINE __forceinline
#define CFCORE_KERNEL [[msvc::flatten]] __declspec(noinline)
#else
#define CFCORE_INLINE __forceinline
#define CFCORE_KERNEL __declspec(noinline)
#endif

namespace cfcore {

template <class Real>
struct Lanes {
  using Ops = Packets<Real>;
  using Packet = typename Ops::Packet;
  static constexpr int count = sizeof(Packet) / sizeof(Real);
  Packet packet;

  static Lanes all(double value) { return {Ops::all(static_cast<Real>(value))}; }
  static Lanes load(const Real* values) { return {Ops::load(values)}; }
  void store(Real* values) const { Ops::store(values, packet); }

  Real operator[](int lane) const {
    Real lanes[count];
    store(lanes);
    return lanes[lane];
  }

  // Ones in the first `used` lanes, and zeros in the others.
  static Lanes first(int used) {
    Real ones[count] = {};
    std::fill_n(ones, used, Real{1});
    return load(ones);
  }

  // Of the first `used` lanes, which are not negative. Infinite if one of them is not a number.
  double largest(int used) const {
    double result = 0;
    for (int lane = 0; lane < used; ++lane)
      result = std::isnan((*this)[lane]) ? infinity : std::max<double>(result, (*this)[lane]);
    return result;
  }

  friend Lanes operator+(Lanes a, Lanes b) { return {Ops::add(a.packet, b.packet)}; }
  friend Lanes operator-(Lanes a, Lanes b) { return {Ops::subtract(a.packet, b.packet)}; }
  friend Lanes operator*(Lanes a, Lanes b) { return {Ops::multiply(a.packet, b.packet)}; }
  friend Lanes operator/(Lanes a, Lanes b) { return {Ops::divide(a.packet, b.packet)}; }
  friend Lanes operator-(Lanes a) { return all(-0.0) - a; }
  friend Lanes root(Lanes a) { return {Ops::root(a.packet)}; }
  friend Lanes larger(Lanes a, Lanes b) { return {Ops::larger(a.packet, b.packet)}; }
  friend Lanes smaller(Lanes a, Lanes b) { return where(b < a, b, a); }
  friend Lanes magnitude(Lanes a) { return larger(a, -a); }

  friend Lanes operator+(double a, Lanes b) { return all(a) + b; }
  friend Lanes operator-(double a, Lanes b) { return all(a) - b; }
  friend Lanes operator*(double a, Lanes b) { return all(a) * b; }
  friend Lanes operator/(double a, Lanes b) { return all(a) / b; }

  // A condition in each lane. It does not hold for what is not a number.
  struct Less {
    Packet left, right;
  };
  friend Less operator<(Lanes a, Lanes b) { return {a.packet, b.packet}; }
  friend Less operator>(Lanes a, Lanes b) { return b < a; }
  friend Less operator<(Lanes a, double b) { return a < all(b); }
  friend Less operator>(Lanes a, double b) { return all(b) < a; }
  friend Lanes where(Less holds, Lanes yes, Lanes no) {
    return {Ops::if_less(holds.left, holds.right, yes.packet, no.packet)};
  }
  friend Lanes where(Less holds, Lanes yes) { return where(holds, yes, all(0)); }
};

// A complex number in each lane.
template <class Real>
struct Complex {
  Lanes<Real> re, im;

  Complex() = default;
  Complex(Lanes<Real> real, Lanes<Real> imaginary) : re(real), im(imaginary) {}
  // Spelt out, or GCC copies through the stack in 16-byte pieces, which stalls the next load.
  Complex(const Complex& other) : re{other.re.packet}, im{other.im.packet} {}
  Complex& operator=(const Complex& other) {
    re.packet = other.re.packet;
    im.packet = other.im.packet;
    return *this;
  }

  static Complex zero() { return {Lanes<Real>::all(0), Lanes<Real>::all(0)}; }
  Complex conj() const { return {re, -im}; }
  Lanes<Real> norm() const { return re * re + im * im; }

  friend Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
  friend Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
  friend Complex operator*(Complex a, Lanes<Real> b) { return {a.re * b, a.im * b}; }
  friend Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
  }
};

// Loads a value once. Left alone, GCC may load it again for every multiplication.
template <class Real>
CFCORE_INLINE Complex<Real> in_registers(const Complex<Real>& value) {
  auto re = value.re.packet, im = value.im.packet;
#if defined(__GNUC__) && defined(__AVX2__)
  asm("" : "+v"(re));
  asm("" : "+v"(im));
#endif
  return {{re}, {im}};
}

}  // namespace cfcore
