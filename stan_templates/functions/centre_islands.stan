// Each entry of x minus the mean of its island, so that every island sums to zero. island[s] is
// the island of element s. The last two arguments are those of island_means.
vector centre_islands(vector x, array[] int island, array[] int by_island, array[] int start) {
return x - island_means(x, by_island, start)[island];
}
