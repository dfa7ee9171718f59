"""The arithmetic of cell counts."""

import itertools


def prime_factors(n: int) -> list[int]:
    """Return the prime factors of n in rising order, with repeats."""
    found = []
    prime = 2
    while prime * prime <= n:
        while n % prime == 0:
            found.append(prime)
            n //= prime
        prime += 1
    return found + [n] * (n > 1)


def is_smooth(n: int) -> bool:
    """Say whether n has no prime factor above 5. Such counts are the fastest."""
    return all(prime <= 5 for prime in prime_factors(n))


def next_smooth(n: int) -> int:
    """Return the first smooth count from n on."""
    return next(filter(is_smooth, itertools.count(n)))


def generator_powers(prime: int) -> list[int]:
    """Return 1, g, g², … modulo an odd prime, for a g whose powers are all of 1 … prime − 1."""
    orders = {(prime - 1) // factor for factor in prime_factors(prime - 1)}
    g = next(g for g in range(2, prime) if all(pow(g, n, prime) != 1 for n in orders))
    return list(itertools.accumulate([g] * (prime - 2), lambda a, b: a * b % prime, initial=1))
