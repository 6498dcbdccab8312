program main
    use, intrinsic :: iso_c_binding
    implicit none
    interface
        real(c_double) function dagc_eval(g, shift) bind(c)
            import :: c_double
            real(c_double), intent(in) :: g(*)
            real(c_double), intent(in), optional :: shift(*)
        end function
    end interface
    real(c_double) :: g(4, 4) = 1

    print *, dagc_eval(g)
end program
