return dismiss(ARGV[1], ARGV[2] == '1')
