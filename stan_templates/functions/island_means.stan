// The mean of x on each island
vector island_means(vector x, array[] int by_island, array[] int start) {
return sum_by(x[by_island], start) ./ sum_by(rep_vector(1, size(by_island)), start);
}
