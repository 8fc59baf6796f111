// SeqAn's vectorised global scores of all pairs, a pair in each 16-bit lane, under 5/-4 and 16/4.
// It reads a sequence a line, sorted by length, and prints its seconds and then the scores.
#include <seqan/align.h>

#include <chrono>
#include <iostream>

int main() {
  using namespace seqan;
  StringSet<DnaString> genes;
  for (std::string line; std::cin >> line;) appendValue(genes, DnaString(line));
  StringSet<DnaString, Dependent<>> firsts, seconds;
  for (size_t i = 0; i < length(genes); ++i) {
    for (size_t j = i + 1; j < length(genes); ++j) {
      appendValue(firsts, genes[i]);
      appendValue(seconds, genes[j]);
    }
  }
  const auto started = std::chrono::steady_clock::now();
  const auto scores = globalAlignmentScore(firsts, seconds, Score<int16_t, Simple>(5, -4, -4, -16));
  std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - started).count();
  for (const auto score : scores) std::cout << ' ' << score;
}
