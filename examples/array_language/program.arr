# Sorts pseudo-random numbers, tallies their last digits and counts primes.
# Arrays start as zeros. Every subscript is checked against the array's length.
array numbers[200]
array tally[10]
array composite[1000]

seed = 2024
i = 0
while i < len(numbers) {
    seed = (seed * 1103515245 + 12345) % 2147483648
    numbers[i] = seed / 65536
    tally[numbers[i] % 10] = tally[numbers[i] % 10] + 1
    i = i + 1
}

i = 1
while i < len(numbers) {
    j = i
    while 0 < j {
        if numbers[j] < numbers[j - 1] {
            held = numbers[j]
            numbers[j] = numbers[j - 1]
            numbers[j - 1] = held
        }
        j = j - 1
    }
    i = i + 1
}

primes = 0
i = 2
while i < len(composite) {
    if composite[i] == 0 {
        primes = primes + 1
        j = i * i
        while j < len(composite) {
            composite[j] = 1
            j = j + i
        }
    }
    i = i + 1
}

return numbers[100] * 1000000 + tally[7] * 1000 + primes
