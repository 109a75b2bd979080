"""The parts that an economy is made of. Each holds its settings, and the economics that is its own."""
