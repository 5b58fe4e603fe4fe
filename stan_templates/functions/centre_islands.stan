// x less the mean of its island
vector centre_islands(vector x, array[] int island, array[] int by_island, array[] int start) {
return x - island_means(x, by_island, start)[island];
}
