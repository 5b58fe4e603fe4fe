// The mean of x on each island, which is a connected component of the graph of neighbours.
// by_island lists the elements island by island, and start[i] is where island i begins in it.
vector island_means(vector x, array[] int by_island, array[] int start) {
return sum_by(x[by_island], start) ./ sum_by(rep_vector(1, size(by_island)), start);
}
