! The closed loop of main.c, in Fortran. export.py says how to build it.
program cart
  use, intrinsic :: iso_c_binding
  implicit none

  abstract interface
    integer(c_int) function with_vector(solver, values, count) bind(c)
      import :: c_int, c_ptr, c_double, c_int64_t
      type(c_ptr), value :: solver
      real(c_double) :: values(*)
      integer(c_int64_t), value :: count
    end function
  end interface
  procedure(with_vector), bind(c, name="flcmo_set_C") :: set_C
  procedure(with_vector), bind(c, name="flcmo_set_d") :: set_d
  procedure(with_vector), bind(c, name="flcmo_solve") :: solve

  interface
    integer(c_int64_t) function cart_bytes() bind(c)
      import :: c_int64_t
    end function
    type(c_ptr) function cart_init(memory) bind(c)
      import :: c_ptr
      type(c_ptr), value :: memory
    end function
    type(c_ptr) function aligned_alloc(alignment, bytes) bind(c)
      import :: c_ptr, c_size_t
      integer(c_size_t), value :: alignment, bytes
    end function
  end interface

  integer(c_int64_t), parameter :: horizon = 10, n = 3 * horizon, m = 2 * horizon
  real(c_double), parameter :: period = 0.5d0, burn = 0.05d0
  ! The solver takes a dense matrix by rows, so this array holds the transpose of C.
  real(c_double) :: Ct(n, m) = 0, d(m) = 0, plan(n), position = 5, speed = 0, mass = 2
  type(c_ptr) :: solver
  integer(c_int64_t) :: step, k

  solver = cart_init(aligned_alloc(64_c_size_t, int(cart_bytes(), c_size_t)))
  if (.not. c_associated(solver)) error stop "the solver cannot run here"

  do k = 1, horizon
    Ct(3 * k - 1, 2 * k - 1) = -1
    Ct(3 * k, 2 * k) = -1
  end do
  do k = 1, horizon - 1
    Ct(3 * k - 1:3 * k, 2 * k + 1) = [1d0, period]
    Ct(3 * k, 2 * k + 2) = 1
  end do

  do step = 1, 40
    do k = 1, horizon
      Ct(3 * k - 2, 2 * k) = period / mass
    end do
    d(1:2) = [position + period * speed, speed]
    if (set_C(solver, Ct, m * n) /= 0) error stop "C was refused"
    if (set_d(solver, d, m) /= 0) error stop "d was refused"
    if (solve(solver, plan, n) /= 0) error stop "not solved"
    position = position + period * speed
    speed = speed + period * plan(1) / mass
    mass = mass - burn * abs(plan(1))
  end do
  print "(3(a, f9.6))", "position ", position, " speed ", speed, " mass ", mass
end program
