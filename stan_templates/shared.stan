int<lower=1> N;  // rows with an outcome, sorted by subject and time
int<lower=1> J;  // subjects
array[N] int<lower=1, upper=J> subject;  // each row's subject
array[J + 1] int<lower=1> subject_start;  // each subject's first row, then N + 1
int<lower=1> arms;  // arms of the trial
array[N] int<lower=1, upper=arms> row_arm;  // each row's arm
matrix<lower=0, upper=1>[J, arms] in_arm;  // 1 for each subject's arm
array[J] int<lower=1> first;  // each subject's first row
array[J] int<lower=0> last;  // each subject's last row
array[J] int<lower=1, upper=arms> arm;  // each subject's arm
